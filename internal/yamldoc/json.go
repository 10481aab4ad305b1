package yamldoc

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"

	"go.yaml.in/yaml/v3"
)

// jsonStart matches text whose author meant JSON, and wants errors in its terms.
var jsonStart = regexp.MustCompile(`^\s*(//|/\*|\{\s*("|//|/\*))`)

// parseJSON builds from valid JSON the tree that the same data has in YAML.
func parseJSON(text []byte) (*yaml.Node, *problem) {
	p := jsonParser{decoder: json.NewDecoder(bytes.NewReader(text)), text: text, line: 1}
	p.decoder.UseNumber()
	root, err := p.node(0)
	if err != nil {
		return nil, &problem{line: p.line, cause: err}
	}
	return root, nil
}

type jsonParser struct {
	decoder *json.Decoder
	text    []byte
	line    int // of the last token
}

func (p *jsonParser) token() (json.Token, error) {
	start := p.decoder.InputOffset()
	token, err := p.decoder.Token()
	p.line += bytes.Count(p.text[start:p.decoder.InputOffset()], newline)
	return token, err
}

func (p *jsonParser) node(depth int) (*yaml.Node, error) {
	if depth > maxDepth {
		return nil, errTooDeep
	}
	token, err := p.token()
	if err != nil {
		return nil, err
	}
	node := &yaml.Node{Line: p.line}
	switch token {
	case json.Delim('{'):
		node.Kind = yaml.MappingNode
	case json.Delim('['):
		node.Kind = yaml.SequenceNode
	case nil:
		node.Kind, node.Tag, node.Value = yaml.ScalarNode, "!!null", "null"
		return node, nil
	default:
		node.Kind, node.Tag, node.Value = yaml.ScalarNode, "!!str", fmt.Sprint(token)
		return node, nil
	}
	for p.decoder.More() {
		child, err := p.node(depth + 1)
		if err != nil {
			return nil, err
		}
		node.Content = append(node.Content, child)
	}
	_, err = p.token() // the closing bracket
	return node, err
}

// jsonProblem locates the syntax error in text.
func jsonProblem(text []byte) *problem {
	err := json.Unmarshal(text, new(json.RawMessage))
	p := &problem{cause: fmt.Errorf("invalid JSON: %w", err)}
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		at := max(int(syntax.Offset)-1, 0)
		p.line = lineAt(text, at)
		if text[at] == '/' {
			p.cause = errors.New("invalid JSON: comments are not allowed; remove them, or use YAML")
		}
	}
	return p
}
