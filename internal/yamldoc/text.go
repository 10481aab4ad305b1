package yamldoc

import (
	"bytes"
	"errors"
	"fmt"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	utf16 "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var newline = []byte("\n")

// decodeText returns data as UTF-8, with no byte-order mark and LF line ends.
func decodeText(data []byte) ([]byte, *problem) {
	wide := wideEncoding(data)
	if wide != nil {
		var err error
		if data, err = wide.NewDecoder().Bytes(data); err != nil {
			return nil, &problem{cause: err}
		}
	}
	text := bytes.TrimLeft(data, "\uFEFF")
	text = bytes.ReplaceAll(text, []byte("\r\n"), newline)
	text = bytes.ReplaceAll(text, []byte("\r"), newline)

	number := 0
	for line := range bytes.Lines(text) {
		number++
		// Decoders put the replacement character in place of what they cannot read.
		if wide != nil && bytes.ContainsRune(line, utf8.RuneError) {
			return nil, &problem{line: number, cause: errors.New("the text is damaged or cut short; save the file as UTF-8")}
		}
		if err := checkLine(line); err != nil {
			return nil, &problem{line: number, cause: err}
		}
	}
	return text, nil
}

// wideEncoding recognises UTF-16 and UTF-32 as the YAML specification does: by
// a byte-order mark, or by the zero bytes of an ASCII first character. It
// returns nil for anything else.
func wideEncoding(data []byte) encoding.Encoding {
	if len(data) < 4 {
		return nil
	}
	switch head := string(data[:2]); {
	case head == "\x00\x00":
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case data[2] == 0 && data[3] == 0:
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case head == "\xFE\xFF" || data[0] == 0:
		return utf16.UTF16(utf16.BigEndian, utf16.IgnoreBOM)
	case head == "\xFF\xFE" || data[1] == 0:
		return utf16.UTF16(utf16.LittleEndian, utf16.IgnoreBOM)
	}
	return nil
}

func checkLine(line []byte) error {
	if !utf8.Valid(line) {
		return errors.New("the text is not UTF-8, perhaps a legacy code page; save the file as UTF-8")
	}
	for _, r := range string(line) {
		if unicode.IsControl(r) && r != '\t' && r != '\n' {
			return fmt.Errorf("control character %U is not allowed", r)
		}
	}
	return nil
}
