package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// fileSuffix makes the key of a secret setting into that of the file which holds it.
const fileSuffix = "_file"

// source is the flags, the variables or the YAML file. Its origin says, for errors, where a value is written.
type source func(key string) (value, origin string)

// lookUp returns the value of the first source that has one, and no origin if none has.
func lookUp(sources []source, key string) (value, origin string, _ error) {
	for _, read := range sources {
		value, origin := read(key)
		path, pathOrigin := "", ""
		if slices.Contains(secretKeys, key) {
			path, pathOrigin = read(key + fileSuffix)
		}
		switch {
		case value != "" && path != "":
			return "", origin, fmt.Errorf("is given beside %s; keep one of them", pathOrigin)
		case value != "":
			return value, origin, nil
		case path != "":
			value, err := readSecret(strings.TrimSpace(path))
			return value, pathOrigin, err
		}
	}
	return "", "", nil
}

func readSecret(path string) (string, error) {
	content, err := readText(path)
	if err == nil && strings.TrimSpace(string(content)) == "" {
		err = errors.New("the file is empty")
	}
	return string(content), err
}
