package cli

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/waybill-hq/waybill/pkg/internal/service"
	"github.com/waybill-hq/waybill/pkg/internal/service/config"
	"github.com/waybill-hq/waybill/pkg/internal/store/registry"
	"github.com/waybill-hq/waybill/pkg/internal/tool/backup"
)

type backupResult struct {
	File         string          `json:"file"`
	Saved        registry.Counts `json:"saved"`
	AuditEntries int             `json:"audit_entries"`
}

func backupCommand() *cobra.Command {
	var chosen format
	command := &cobra.Command{
		Use: "backup FILE", Short: "Save the registry to a file, or with - to standard output", Args: cobra.ExactArgs(1),
		Long: "Saves partners, endpoints, keys, event types, profiles and the audit log, while the service runs or not.\n" +
			"Secrets stay encrypted, so restoring needs the WAYBILL_ENCRYPTION_KEY of this moment.",
		RunE: func(command *cobra.Command, arguments []string) error {
			settings, _, err := load(command, quiet())
			if err != nil {
				return err
			}
			redis := service.ConnectRedis(settings)
			defer redis.Close()
			file, err := backup.Take(command.Context(), registry.New(redis, settings.Prefix, settings.Keyring), settings.Prefix)
			switch {
			case err != nil:
				return err
			case arguments[0] == "-":
				return file.Write(command.OutOrStdout())
			}
			if err := replaceFile(arguments[0], file); err != nil {
				return fmt.Errorf("writing %s: %w", arguments[0], err)
			}
			result := backupResult{File: arguments[0], Saved: file.Objects.Count(), AuditEntries: len(file.Audit)}
			if chosen.asJSON {
				return printJSON(command.OutOrStdout(), result)
			}
			_, err = fmt.Fprintf(command.OutOrStdout(), "Saved to %s: %s.\n", result.File, describeCounts(result.Saved))
			return err
		},
	}
	config.AddFlags(command.Flags(), slices.Concat(config.RedisKeys, []string{"prefix", "log_level"})...)
	chosen.addFlag(command)
	return command
}

// replaceFile leaves an earlier backup in place until the new one is whole and on the disk. Only its owner can read it.
func replaceFile(path string, file *backup.File) error {
	if existing, err := os.Stat(path); err == nil && !existing.Mode().IsRegular() {
		return errors.New("it is not a regular file; give - for standard output")
	}
	temporary, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if err != nil {
		return err
	}
	defer os.Remove(temporary.Name())
	if err := errors.Join(file.Write(temporary), temporary.Sync(), temporary.Close()); err != nil {
		return err
	}
	return os.Rename(temporary.Name(), path)
}

func describeCounts(counts registry.Counts) string {
	return fmt.Sprintf("partners %d, endpoints %d, API keys %d, event types %d, profiles %d",
		counts.Partners, counts.Endpoints, counts.APIKeys, counts.EventTypes, counts.Profiles)
}
