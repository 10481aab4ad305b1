// Command dist builds the release archives and their checksums in dist/, which it
// empties first. Run it from the root of a git checkout.
//
// The version is the one that the go command stamps into the binary: the commit's
// tag, or else a pseudo-version, with "+dirty" if there are uncommitted changes.
package main

import (
	"crypto/sha256"
	"debug/buildinfo"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"
)

const outDir = "dist"

type platform struct{ os, arch string }

var platforms = []platform{{"darwin", "amd64"}, {"darwin", "arm64"}, {"linux", "amd64"}, {"linux", "arm64"}}

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "dist:", err)
		os.Exit(1)
	}
}

func run() error {
	if _, err := os.Stat(".git"); err != nil {
		return errors.New("the version comes from git, so run this from the root of a git checkout")
	}
	if err := errors.Join(os.RemoveAll(outDir), os.Mkdir(outDir, 0o755)); err != nil {
		return err
	}
	var sums []byte
	for _, p := range platforms {
		name, archive, err := release(p)
		if err != nil {
			return fmt.Errorf("%s/%s: %w", p.os, p.arch, err)
		}
		path := filepath.Join(outDir, name)
		if err := os.WriteFile(path, archive, 0o644); err != nil {
			return err
		}
		fmt.Println(path)
		sums = fmt.Appendf(sums, "%x  %s\n", sha256.Sum256(archive), name)
	}
	return os.WriteFile(filepath.Join(outDir, "SHA256SUMS"), sums, 0o644)
}

// release returns one platform's archive, and its name.
func release(p platform) (name string, archive []byte, err error) {
	binary := filepath.Join(outDir, "fairlease")
	defer os.Remove(binary)
	build := exec.Command("go", "build", "-trimpath", "-buildvcs=true", "-ldflags=-s -w", "-o", binary, "./cmd/fairlease")
	build.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+p.os, "GOARCH="+p.arch)
	build.Stderr = os.Stderr
	if err := build.Run(); err != nil {
		return "", nil, err
	}
	version, committed, err := stampOf(binary)
	if err != nil {
		return "", nil, err
	}
	folder := fmt.Sprintf("fairlease_%s_%s_%s", version, p.os, p.arch)
	archive, err = pack(folder, committed, member{binary, 0o755}, member{"README.md", 0o644})
	return folder + ".tar.gz", archive, err
}

func stampOf(binary string) (version string, committed time.Time, err error) {
	info, err := buildinfo.ReadFile(binary)
	if err != nil {
		return "", time.Time{}, err
	}
	for _, s := range info.Settings {
		if s.Key == "vcs.time" {
			committed, err = time.Parse(time.RFC3339, s.Value)
			return info.Main.Version, committed, err
		}
	}
	return "", time.Time{}, errors.New("the go command found no commit to take the version from")
}
