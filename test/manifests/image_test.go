//go:build full

package manifests

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/moby/buildkit/frontend/dockerfile/instructions"
	"github.com/moby/buildkit/frontend/dockerfile/parser"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
)

type image struct {
	build, final instructions.Stage
	environment  []string
	user         string
	entryPoint   []string
}

func readImage(t *testing.T) image {
	t.Helper()
	file, err := os.Open(filepath.Join(harness.Root(), "deploy/Dockerfile"))
	expect.NoError(t, err)
	defer file.Close()
	parsed, err := parser.Parse(file)
	expect.NoError(t, err)
	stages, _, err := instructions.Parse(parsed.AST, nil)
	if err != nil || len(stages) != 2 || len(parsed.Warnings) > 0 {
		t.Fatalf("%d stages, %v, %v", len(stages), parsed.Warnings, err)
	}
	read := image{build: stages[0], final: stages[1]}
	for _, command := range read.final.Commands {
		switch command := command.(type) {
		case *instructions.EnvCommand:
			for _, pair := range command.Env {
				read.environment = append(read.environment, pair.Key+"="+pair.Value)
			}
		case *instructions.UserCommand:
			read.user = command.User
		case *instructions.EntrypointCommand:
			if !command.PrependShell {
				read.entryPoint = command.CmdLine
			}
		}
	}
	return read
}

func TestTheDockerfileBuildsAStaticBinaryFromWhatItCopies(t *testing.T) {
	t.Parallel()
	described, work := readImage(t), t.TempDir()
	if described.user != "65532:65532" || len(described.entryPoint) != 1 {
		t.Fatalf("the image runs %q as %q", described.entryPoint, described.user)
	}
	ignored, err := os.ReadFile(filepath.Join(harness.Root(), "deploy/Dockerfile.dockerignore"))
	expect.NoError(t, err)
	run := func(arguments ...string) string {
		command := exec.CommandContext(t.Context(), arguments[0], arguments[1:]...)
		command.Dir, command.Env = work, append(os.Environ(), "TARGETOS="+runtime.GOOS, "TARGETARCH="+runtime.GOARCH)
		printed, err := command.CombinedOutput()
		if err != nil {
			t.Fatalf("%s: %v\n%s", command, err, printed)
		}
		return string(printed)
	}
	root, err := filepath.Abs(harness.Root())
	expect.NoError(t, err)
	for _, command := range described.build.Commands {
		switch command := command.(type) {
		case *instructions.CopyCommand:
			for _, source := range command.SourcePaths {
				if !slices.Contains(strings.Fields(string(ignored)), "!"+source) {
					t.Errorf("%s is not in the build's context", source)
				}
				run("cp", "-R", filepath.Join(root, source), command.DestPath)
			}
		case *instructions.RunCommand:
			run("sh", "-c", strings.Join(command.CmdLine, " "))
		}
	}

	built := map[string]string{}
	for _, command := range described.final.Commands {
		if copied, ok := command.(*instructions.CopyCommand); ok {
			if source, ours := strings.CutPrefix(copied.SourcePaths[0], "/source/"); ours {
				built[copied.DestPath] = filepath.Join(work, source)
				_, err := os.Stat(built[copied.DestPath])
				expect.NoError(t, err)
			}
		}
	}
	binary := built[described.entryPoint[0]]
	if !strings.HasPrefix(run(binary, "version"), "waybill ") || !strings.Contains(run("go", "version", "-m", binary), "CGO_ENABLED=0") {
		t.Error("the entry point is not a static waybill")
	}
	// The image has no files of time zones, so the binary needs its own.
	run("grep", "--quiet", "Pacific/Chatham", binary)
}
