package main

import (
	"bytes"
	"crypto/md5"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"text/template"
)

const debianSources = "deploy/debian/"

// debianPackage writes the format of deb(5) itself, so that a release can be made on a machine without dpkg.
func (r *release) debianPackage(binary file, architecture string) (file, error) {
	var errRead error
	source := func(name string, executable bool) file {
		content, err := os.ReadFile(debianSources + name)
		errRead = errors.Join(errRead, err)
		return file{path: name, content: content, executable: executable}
	}
	data := slices.Concat(
		under("usr/bin", binary),
		under("etc/waybill", source("waybill.yaml", false)),
		under("usr/lib/systemd/system", source("waybill.service", false)),
		under("usr/share/doc/waybill", r.manual...),
	)
	for index, shell := range shells {
		data = append(data, under(shell.debianDirectory, r.completions[index])...)
	}
	// To Debian, a tilde sorts before the release and a hyphen after it.
	version := strings.ReplaceAll(r.version, "-", "~")
	control, err := controlFiles(data, version, architecture)
	control = append(control, source("postinst", true), source("prerm", true), source("postrm", true))
	packedControl, errControl := tarball(control)
	packedData, errData := tarball(data)

	packed := []byte("!<arch>\n")
	for _, member := range []file{
		{path: "debian-binary", content: []byte("2.0\n")}, {path: "control.tar.gz", content: packedControl}, {path: "data.tar.gz", content: packedData},
	} {
		packed = fmt.Appendf(packed, "%-16s%-12d%-6d%-6d%-8s%-10d`\n%s", member.path, stamp.Unix(), 0, 0, "100644", len(member.content), member.content)
		if len(packed)%2 == 1 {
			packed = append(packed, '\n')
		}
	}
	return file{path: fmt.Sprintf("waybill_%s_%s.deb", version, architecture), content: packed}, errors.Join(errRead, err, errControl, errData)
}

func controlFiles(data []file, version, architecture string) ([]file, error) {
	layout, err := template.ParseFiles(debianSources + "control")
	if err != nil {
		return nil, err
	}
	fields := struct {
		Version, Architecture string
		KiB                   int
	}{Version: version, Architecture: architecture}
	var sums, settings []byte
	for _, each := range data {
		fields.KiB += (len(each.content) + 1023) / 1024
		if strings.HasPrefix(each.path, "etc/") {
			settings = fmt.Appendf(settings, "/%s\n", each.path)
		} else {
			sums = fmt.Appendf(sums, "%x  %s\n", md5.Sum(each.content), each.path)
		}
	}
	var control bytes.Buffer
	err = layout.Execute(&control, fields)
	return []file{{path: "control", content: control.Bytes()}, {path: "conffiles", content: settings}, {path: "md5sums", content: sums}}, err
}
