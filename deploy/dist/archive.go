package main

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"errors"
	"path"
	"time"
)

// stamp is the time of every packed file, so that the same source gives the same bytes.
var stamp = time.Date(2020, time.January, 1, 0, 0, 0, 0, time.UTC)

type file struct {
	path       string
	content    []byte
	executable bool
}

func under(directory string, files ...file) (moved []file) {
	for _, each := range files {
		each.path = directory + "/" + each.path
		moved = append(moved, each)
	}
	return moved
}

// tarball puts each directory before its files, as dpkg requires. All belongs to root.
func tarball(files []file) ([]byte, error) {
	var packed bytes.Buffer
	compressor := gzip.NewWriter(&packed)
	archive := tar.NewWriter(compressor)
	write := func(header tar.Header, content []byte) error {
		header.Name, header.Size = "./"+header.Name, int64(len(content))
		header.ModTime, header.Uname, header.Gname, header.Format = stamp, "root", "root", tar.FormatGNU
		if err := archive.WriteHeader(&header); err != nil {
			return err
		}
		_, err := archive.Write(content)
		return err
	}
	made := map[string]bool{".": true}
	var makeDirectory func(string) error
	makeDirectory = func(name string) error {
		if made[name] {
			return nil
		}
		made[name] = true
		return errors.Join(makeDirectory(path.Dir(name)), write(tar.Header{Typeflag: tar.TypeDir, Name: name + "/", Mode: 0o755}, nil))
	}
	for _, each := range files {
		header := tar.Header{Typeflag: tar.TypeReg, Name: each.path, Mode: 0o644}
		if each.executable {
			header.Mode = 0o755
		}
		if err := errors.Join(makeDirectory(path.Dir(each.path)), write(header, each.content)); err != nil {
			return nil, err
		}
	}
	err := errors.Join(archive.Close(), compressor.Close())
	return packed.Bytes(), err
}
