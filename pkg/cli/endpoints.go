package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/waybill-hq/waybill/pkg/internal/base/text"
	"github.com/waybill-hq/waybill/pkg/internal/model/apitypes"
	"github.com/waybill-hq/waybill/pkg/internal/tool/client"
)

type endpointAnswer = client.Answer[apitypes.EndpointView]

func endpointsCommand() *cobra.Command {
	return parentCommand("endpoints", "List, pause, resume, approve and rotate endpoints", endpointsListCommand(),
		endpointStatusCommand("pause", "Stop sending to an endpoint; its deliveries wait", "paused"),
		endpointStatusCommand("resume", "Make an endpoint active, and send what waits at once", "active"),
		approveCommand(), rotateCommand())
}

func endpointsListCommand() *cobra.Command {
	var partner, status string
	command := remoteCommand("list", "List endpoints, newest first", cobra.NoArgs, func(ctx context.Context, r remote) error {
		if !slices.Contains([]string{"", "active", "paused", "disabled", "suspended", "pending_approval"}, status) {
			return errors.New("--status: must be active, paused, disabled, suspended or pending_approval")
		}
		all, _, err := client.Collect(client.List[apitypes.EndpointView](ctx, r.api, client.EndpointsPath, map[string]string{"partner_id": partner}), 0)
		if err != nil {
			return err
		}
		return show(r.command, r.format, slices.DeleteFunc(all, func(each endpointAnswer) bool {
			return status != "" && string(each.Value.Status) != status && (status != "pending_approval" || each.Value.PendingURLChange == nil)
		}), drawEndpoints)
	})
	command.Flags().StringVar(&partner, "partner", "", "Only this partner's.")
	command.Flags().StringVar(&status, "status", "", "Only those with this status. pending_approval includes those with a change of URL to approve.")
	return command
}

func drawEndpoints(drawn *screen, endpoints []endpointAnswer) {
	if len(endpoints) == 0 {
		drawn.line("No endpoints.")
		return
	}
	rows := [][]string{{"ID", "PARTNER", "STATUS", "TYPES", "LAST ATTEMPT", "URL"}}
	for _, answer := range endpoints {
		each := answer.Value
		address := cmp.Or(client.ShownURL(string(each.URL)), each.Problem, "(polls)")
		if each.PendingURLChange != nil && each.PendingURLChange.URL != string(each.URL) {
			address = qualified(address, "asks for "+client.ShownURL(each.PendingURLChange.URL))
		}
		rows = append(rows, []string{each.ID, each.PartnerID, qualified(string(each.Status), string(each.StatusReason)), clip(strings.Join(each.Types, ","), 40), second(each.LastDeliveryAt.Time), address})
	}
	drawn.table(rows)
}

func drawEndpoint(drawn *screen, endpoint endpointAnswer) {
	drawEndpoints(drawn, []endpointAnswer{endpoint})
}

func endpointStatusCommand(use, short, status string) *cobra.Command {
	return remoteCommand(use+" ENDPOINT_ID", short, cobra.ExactArgs(1), func(ctx context.Context, r remote) error {
		changed, err := client.Send[apitypes.EndpointView](ctx, r.api, http.MethodPatch, client.EndpointPath(r.arguments[0]), apitypes.EndpointFields{Status: apitypes.Given(status)})
		if err != nil {
			return err
		}
		return show(r.command, r.format, changed, drawEndpoint)
	})
}

func approveCommand() *cobra.Command {
	var yes bool
	var reviewed momentFlag
	command := remoteCommand("approve ENDPOINT_ID", "Show the URL that a partner asks for, and approve it", cobra.ExactArgs(1), func(ctx context.Context, r remote) error {
		path := client.EndpointPath(r.arguments[0])
		current, err := client.Get[apitypes.EndpointView](ctx, r.api, path)
		if err != nil {
			return err
		}
		change := current.Value.PendingURLChange
		if change == nil {
			return errors.New("the endpoint has no change of URL to approve")
		}
		requestedAt := text.Time(change.RequestedAt)
		r.note("At %s, %s asked for %s", requestedAt, current.Value.PartnerID, client.ShownURL(change.URL))
		for _, pattern := range slices.Sorted(maps.Keys(change.TypeURLs)) {
			r.note("  and for %s: %s", pattern, client.ShownURL(change.TypeURLs[pattern]))
		}
		if former := string(current.Value.URL); former != change.URL {
			r.note("  in place of %s", cmp.Or(client.ShownURL(former), "polling"))
		}
		if !yes && reviewed.at.IsZero() && interactive() {
			if err := r.confirm(ctx, "Approve it?"); err != nil {
				return err
			}
		}
		// The time ties the approval to what was shown, whatever the partner has asked for since.
		path = fmt.Sprintf("%s/url_change/approve?requested_at=%s", path, url.QueryEscape(cmp.Or(reviewed.String(), requestedAt)))
		approved, err := client.Send[apitypes.EndpointView](ctx, r.api, http.MethodPost, path, struct{}{})
		if err != nil {
			return err
		}
		return show(r.command, r.format, approved, drawEndpoint)
	})
	command.Flags().BoolVarP(&yes, "yes", "y", false, "Do not ask on a terminal.")
	command.Flags().Var(&reviewed, "requested-at", "Approve only the request of this time, which you reviewed earlier.")
	return command
}

func rotateCommand() *cobra.Command {
	patch := apitypes.EndpointChanges{RotateSecret: true}
	command := remoteCommand("rotate ENDPOINT_ID", "Give an endpoint a new secret, and print it once", cobra.ExactArgs(1), func(ctx context.Context, r remote) error {
		rotated, err := client.Send[apitypes.EndpointView](ctx, r.api, http.MethodPatch, client.EndpointPath(r.arguments[0]), patch)
		if err != nil {
			return err
		}
		return show(r.command, r.format, rotated, func(drawn *screen, answer endpointAnswer) {
			if each := answer.Value; each.PublicKey != "" {
				drawn.line("The new public key of %s: %s", each.ID, each.PublicKey)
			} else {
				drawn.line("The new secret of %s, shown only now: %s", each.ID, each.Secret)
			}
			if patch.ExpireOldSecret {
				drawn.line("The old one has stopped signing.")
			} else {
				drawn.line("The old one signs too, for the overlap that its profile and policy give.")
			}
		})
	})
	command.Flags().BoolVar(&patch.ExpireOldSecret, "expire-old", false, "Stop signing with the old secret at once, as after a leak.")
	return command
}
