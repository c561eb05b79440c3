package stack

import (
	"fmt"
	"os"
	"path"
	"path/filepath"

	"github.com/gofrs/flock"
)

// Cached returns a path in the user's cache, and has build make it on first use.
// The rename at the end keeps an interrupted build from passing for a whole one.
func Cached(directory, name string, build func(home string) (built string, _ error)) (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	home := filepath.Join(cache, "waybill", directory)
	if err := os.MkdirAll(home, 0o755); err != nil {
		return "", err
	}
	lock := flock.New(filepath.Join(home, "lock"))
	if err := lock.Lock(); err != nil {
		return "", err
	}
	defer lock.Close()
	target := filepath.Join(home, name)
	if _, err := os.Stat(target); err == nil {
		return target, nil
	}
	fmt.Fprintln(os.Stderr, "fetching", directory)
	built, err := build(home)
	if err != nil {
		return "", err
	}
	return target, os.Rename(built, target)
}

// GoProgram returns the path of a command that is built on first use, outside this module. The name is for its place in the cache.
func GoProgram(name, importPath, version string) (string, error) {
	return Cached(name+"-"+version, name, func(home string) (string, error) {
		partial := filepath.Join(home, "partial")
		return filepath.Join(partial, path.Base(importPath)), run("env", "GOBIN="+partial, "go", "install", importPath+"@"+version)
	})
}
