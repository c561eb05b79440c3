package main

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
)

// shells has the name that each shell wants for a file of completions, and where Debian keeps those.
var shells = []struct{ name, file, debianDirectory string }{
	{"bash", "waybill", "usr/share/bash-completion/completions"},
	{"zsh", "_waybill", "usr/share/zsh/vendor-completions"},
	{"fish", "waybill.fish", "usr/share/fish/vendor_completions.d"},
}

// release is what all platforms share.
type release struct {
	work, version, linkerFlags string
	// completions has a file for each of shells.
	completions []file
	manual      []file
}

// prepare builds for this machine first, since only a binary that runs can tell its version and completions.
func prepare(work, version string) (*release, error) {
	r := &release{work: work, linkerFlags: "-s -w"}
	if version != "" {
		r.linkerFlags += " -X github.com/waybill-hq/waybill/pkg/internal/base/version.Number=" + version
	}
	native, err := r.compile(runtime.GOOS, runtime.GOARCH)
	if err != nil {
		return nil, err
	}
	var told struct{ Version string }
	answer, err := output(exec.Command(native, "version", "--json"))
	if err == nil {
		err = json.Unmarshal(answer, &told)
	}
	if err != nil {
		return nil, err
	}
	r.version = told.Version
	for _, shell := range shells {
		script, err := output(exec.Command(native, "completion", shell.name))
		if err != nil {
			return nil, err
		}
		r.completions = append(r.completions, file{path: shell.file, content: script})
	}
	r.manual, err = readTrees("README.md", "CONTRIBUTING.md", "docs", "deploy/grafana", "deploy/kubernetes", "deploy/prometheus", "topics/topics.yaml")
	return r, err
}

func (r *release) compile(system, architecture string) (path string, _ error) {
	path = filepath.Join(r.work, system+"-"+architecture)
	build := exec.Command("go", "build", "-trimpath", "-ldflags", r.linkerFlags, "-o", path, "./cmd/waybill")
	build.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+system, "GOARCH="+architecture)
	_, err := output(build)
	return path, err
}

// products returns a platform's archive and, for Linux, its package.
func (r *release) products(platform string) ([]file, error) {
	system, architecture, _ := strings.Cut(platform, "/")
	path, err := r.compile(system, architecture)
	if err != nil {
		return nil, err
	}
	content, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	binary := file{path: "waybill", content: content, executable: true}
	name := fmt.Sprintf("waybill_%s_%s_%s", r.version, system, architecture)
	packed, err := tarball(under(name, slices.Concat([]file{binary}, under("completions", r.completions...), r.manual)...))
	products := []file{{path: name + ".tar.gz", content: packed}}
	if err != nil || system != "linux" {
		return products, err
	}
	debian, err := r.debianPackage(binary, architecture)
	return append(products, debian), err
}

func output(command *exec.Cmd) ([]byte, error) {
	command.Stderr = os.Stderr
	content, err := command.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", command, err)
	}
	return content, nil
}

func readTrees(roots ...string) (files []file, _ error) {
	for _, root := range roots {
		err := filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			content, err := os.ReadFile(path)
			files = append(files, file{path: filepath.ToSlash(path), content: content})
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return files, nil
}
