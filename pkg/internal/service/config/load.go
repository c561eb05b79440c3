package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/pflag"

	"github.com/waybill-hq/waybill/pkg/internal/base/decode"
)

const (
	variablePrefix = "WAYBILL_"
	fileKey        = "config"
)

func flagOf(key string) string     { return strings.ReplaceAll(key, "_", "-") }
func variableOf(key string) string { return variablePrefix + strings.ToUpper(key) }

func known(key string) bool {
	return slices.Contains(keysOf(definitions), key) || slices.Contains(secretKeys, strings.TrimSuffix(key, fileSuffix))
}

// AddFlags declares --config, and the flags of the settings with the given keys, or the service's if there are none.
func AddFlags(flags *pflag.FlagSet, keys ...string) {
	flags.String(fileKey, "", "A YAML file of settings, which flags and WAYBILL_* variables override.")
	for _, defined := range definitions {
		if len(keys) == 0 && !slices.Contains(ClientKeys, defined.key) || slices.Contains(keys, defined.key) {
			flags.String(flagOf(defined.key), defined.fallback, defined.help)
			if slices.Contains(secretKeys, defined.key) {
				flags.String(flagOf(defined.key+fileSuffix), "", "A file that holds the value of --"+flagOf(defined.key)+".")
			}
		}
	}
}

// Input is where settings come from.
type Input struct {
	// Flags were declared by AddFlags. Only the settings among them are read.
	Flags *pflag.FlagSet
	// Environment has NAME=value entries.
	Environment []string
	// Defaults replaces the usual defaults, by key.
	Defaults map[string]string
}

// Load returns the settings, and a warning for each WAYBILL_ variable that means nothing.
// Those are no error, because Kubernetes makes some up for every service.
func Load(input Input) (_ Settings, warnings []string, _ error) {
	variables := map[string]string{}
	for _, entry := range input.Environment {
		name, value, _ := strings.Cut(entry, "=")
		if key, ours := strings.CutPrefix(name, variablePrefix); ours && strings.TrimSpace(value) != "" {
			key = strings.ToLower(key)
			if variableOf(key) == name && (known(key) || key == fileKey) {
				variables[key] = value
			} else {
				warnings = append(warnings, name+" is not a setting, and is ignored")
			}
		}
	}
	path := cmp.Or(input.Flags.Lookup(fileKey).Value.String(), variables[fileKey])
	file, err := readFile(path)
	if err != nil {
		return Settings{}, warnings, fmt.Errorf("--config %s: %w", path, err)
	}

	sources := []source{
		func(key string) (string, string) {
			if flag := input.Flags.Lookup(flagOf(key)); flag != nil && flag.Changed {
				return flag.Value.String(), fmt.Sprintf("--%s (%s)", flag.Name, variableOf(key))
			}
			return "", ""
		},
		func(key string) (string, string) { return variables[key], variableOf(key) },
		func(key string) (string, string) { return string(file[key]), fmt.Sprintf("%s in %s", key, path) },
	}
	settings := Settings{Given: map[string]bool{}}
	for _, defined := range definitions {
		var value, origin string
		if input.Flags.Lookup(flagOf(defined.key)) != nil {
			value, origin, err = lookUp(sources, defined.key)
		}
		settings.Given[defined.key] = origin != ""
		value = strings.TrimSpace(cmp.Or(value, input.Defaults[defined.key], defined.fallback))
		if err == nil && value != "" {
			err = defined.apply(&settings, value)
		}
		if err != nil {
			return Settings{}, warnings, fmt.Errorf("%s: %w", origin, err)
		}
	}
	if err := settings.checkConnections(); err != nil {
		return Settings{}, warnings, err
	}
	return settings, warnings, nil
}

// fileValue is a value, or a list of them joined by commas.
type fileValue string

func (v *fileValue) UnmarshalJSON(value []byte) error {
	if jsontext.Value(value).Kind() != '[' {
		return (*decode.Scalar)(v).UnmarshalJSON(value)
	}
	var items []decode.Scalar
	if json.Unmarshal(value, &items) != nil {
		return errors.New("must be a value or a list of values")
	}
	for index, item := range items {
		if index > 0 {
			*v += ","
		}
		*v += fileValue(item)
	}
	return nil
}

func readFile(path string) (values map[string]fileValue, _ error) {
	if path == "" {
		return nil, nil
	}
	content, err := decode.ReadFile(path)
	if err == nil {
		err = decode.YAML(content, &values)
	}
	for _, key := range slices.Sorted(maps.Keys(values)) {
		if err == nil && !known(key) {
			err = fmt.Errorf("%.64q is not a setting; keys are written like kafka_brokers", key)
		}
	}
	return values, err
}
