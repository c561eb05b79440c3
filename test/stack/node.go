package stack

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

var nodePackages = []string{
	// Version 2 needs Node 22, and Debian has Node 20.
	"@platformatic/kafka@1.35.0",
	"@types/node@20.19.43",
	"openapi-fetch@0.17.0",
	"openapi-typescript@7.13.0",
	// openapi-typescript needs version 5.
	"typescript@5.9.3",
}

// NodeModules returns a node_modules directory with a Kafka client, TypeScript and a generator of API clients. It fetches them on first use.
func NodeModules() (string, error) {
	if err := requireProgram("node", "nodejs"); err != nil {
		return "", err
	}
	directory := fmt.Sprintf("node-%.6x", sha256.Sum256([]byte(strings.Join(nodePackages, " "))))
	return Cached(directory, "node_modules", func(home string) (string, error) {
		if err := requireProgram("npm", "npm"); err != nil {
			return "", err
		}
		partial := filepath.Join(home, "partial")
		if err := os.MkdirAll(partial, 0o755); err != nil {
			return "", err
		}
		arguments := []string{"install", "--prefix", partial, "--ignore-scripts", "--no-audit", "--no-fund", "--no-package-lock"}
		return filepath.Join(partial, "node_modules"), run("npm", append(arguments, nodePackages...)...)
	})
}
