// Command dist builds the archives and Debian packages of a release. It runs at the top of the repository and needs only Go.
//
//	go run ./deploy/dist [-o directory] [-version 1.2.3] [linux/amd64 ...]
package main

import (
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

var (
	allPlatforms = []string{"linux/amd64", "linux/arm64", "darwin/amd64", "darwin/arm64"}
	validVersion = regexp.MustCompile(`^[0-9][0-9A-Za-z.+-]*$`)
	// Debian has the same names as Go for these architectures.
	validPlatform = regexp.MustCompile(`^(linux|darwin)/(amd64|arm64)$`)
)

func main() {
	directory := flag.String("o", "dist", "the directory to write to")
	version := flag.String("version", "", "the version, in place of the one in the source")
	flag.Parse()
	platforms := flag.Args()
	if len(platforms) == 0 {
		platforms = allPlatforms
	}
	if err := run(*directory, strings.TrimPrefix(*version, "v"), platforms); err != nil {
		fmt.Fprintln(os.Stderr, "dist:", err)
		os.Exit(1)
	}
}

func run(directory, version string, platforms []string) error {
	if version != "" && !validVersion.MatchString(version) {
		return errors.New("-version must be like 1.2.3 or 1.2.3-rc.1")
	}
	for _, platform := range platforms {
		if !validPlatform.MatchString(platform) {
			return fmt.Errorf("%q is not one of %s", platform, strings.Join(allPlatforms, ", "))
		}
	}
	work, err := os.MkdirTemp("", "waybill-dist-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(work)
	built, err := prepare(work, version)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(directory, 0o755); err != nil {
		return err
	}
	var sums []byte
	for _, platform := range platforms {
		products, err := built.products(platform)
		if err != nil {
			return fmt.Errorf("%s: %w", platform, err)
		}
		for _, product := range products {
			path := filepath.Join(directory, product.path)
			if err := os.WriteFile(path, product.content, 0o644); err != nil {
				return err
			}
			sums = fmt.Appendf(sums, "%x  %s\n", sha256.Sum256(product.content), product.path)
			fmt.Println(path)
		}
	}
	return os.WriteFile(filepath.Join(directory, "SHA256SUMS"), sums, 0o644)
}
