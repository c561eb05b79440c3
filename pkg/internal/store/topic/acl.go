package topic

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/waybill-hq/waybill/pkg/internal/store/names"
)

const maxPrincipals = 1000

// Principals are Kafka's names, such as User:orders, for those who get ACLs.
type Principals struct {
	// Producers may write events, and nothing else.
	Producers []string `json:"producers"`
	// Services may run Waybill. They cannot create, alter or delete anything.
	Services []string `json:"services"`
}

var validPrincipal = regexp.MustCompile(`^[A-Z][A-Za-z]*:[^\s\pC](?:[^\pC]{0,250}[^\s\pC])?$`)

// Validate names the first principal that Kafka would not match with anyone.
func (p Principals) Validate() error {
	all := slices.Concat(p.Producers, p.Services)
	if len(all) > maxPrincipals {
		return fmt.Errorf("there are more than %d principals", maxPrincipals)
	}
	for _, principal := range all {
		if !validPrincipal.MatchString(principal) {
			return fmt.Errorf("%.64q is not a principal such as User:orders", principal)
		}
	}
	return nil
}

// grant is what one principal may do to one topic or group. Read and Write imply Describe.
type grant struct {
	principal  string
	kind       kmsg.ACLResourceType
	name       string
	operations []kadm.ACLOperation
}

// grants names every resource in full, because the prefix "waybill." would also cover an installation called "waybill.eu".
func (p Planner) grants() (grants []grant) {
	add := func(principals []string, kind kmsg.ACLResourceType, resources []string, operations ...kadm.ACLOperation) {
		for _, principal := range slices.Compact(slices.Sorted(slices.Values(principals))) {
			for _, name := range resources {
				grants = append(grants, grant{principal, kind, name, slices.Clone(operations)})
			}
		}
	}
	var groups []string
	for _, role := range append([]string{names.FanoutGroup, names.SenderGroup, names.RelayGroup}, names.NotifierGroups...) {
		groups = append(groups, p.Prefix.Group(role))
	}
	principals := p.Definitions.ACLs
	add(principals.Producers, kmsg.ACLResourceTypeTopic, []string{p.Prefix.Topic(names.Events)}, kadm.OpWrite)
	add(principals.Services, kmsg.ACLResourceTypeTopic, Required(p.Prefix), kadm.OpRead, kadm.OpWrite, kadm.OpDescribeConfigs)
	add(principals.Services, kmsg.ACLResourceTypeTopic, p.Inputs, kadm.OpRead)
	add(principals.Services, kmsg.ACLResourceTypeGroup, groups, kadm.OpRead)
	return grants
}

// missingGrants asks nothing of a cluster for which no principal is named, since most have no authorizer.
func (p Planner) missingGrants(ctx context.Context) (changes []Change, _ error) {
	allowed := map[string]kadm.DescribedACLs{}
	for _, wanted := range p.grants() {
		if _, asked := allowed[wanted.principal]; !asked {
			var err error
			if allowed[wanted.principal], err = allowedTo(ctx, p.Admin, wanted.principal); err != nil {
				return nil, err
			}
		}
		wanted = wanted.without(allowed[wanted.principal])
		if len(wanted.operations) > 0 {
			changes = append(changes, wanted.change())
		}
	}
	return changes, nil
}

func allowedTo(ctx context.Context, admin *kadm.Client, principal string) (allowed kadm.DescribedACLs, _ error) {
	results, err := admin.DescribeACLs(ctx, kadm.NewACLs().AnyResource().ResourcePatternType(kadm.ACLPatternLiteral).
		Allow(principal).AllowHosts("*").Operations(kadm.OpAny))
	for _, result := range results {
		allowed, err = append(allowed, result.Described...), errors.Join(err, result.Err)
	}
	switch {
	case errors.Is(err, kerr.SecurityDisabled):
		return nil, errors.New("the cluster has no authorizer, so it takes no ACLs: set authorizer.class.name on the brokers, or name no principal")
	case err != nil:
		return nil, fmt.Errorf("reading the ACLs of %s, which takes Describe on the cluster: %w", principal, err)
	}
	return allowed, nil
}

func (g grant) without(allowed kadm.DescribedACLs) grant {
	g.operations = slices.DeleteFunc(slices.Clone(g.operations), func(operation kadm.ACLOperation) bool {
		return slices.ContainsFunc(allowed, func(have kadm.DescribedACL) bool {
			return have.Type == g.kind && have.Name == g.name && (have.Operation == operation || have.Operation == kadm.OpAll)
		})
	})
	return g
}

func (g grant) change() Change {
	var operations []string
	for _, operation := range g.operations {
		operations = append(operations, operation.String())
	}
	return Change{
		Topic: g.name, Group: g.kind == kmsg.ACLResourceTypeGroup, Action: Grant, grant: g,
		Detail: fmt.Sprintf("%s on the %s to %s", strings.Join(operations, ", "), strings.ToLower(g.kind.String()), g.principal),
	}
}

func (g grant) apply(ctx context.Context, admin *kadm.Client) error {
	wanted := kadm.NewACLs().ResourcePatternType(kadm.ACLPatternLiteral).Allow(g.principal).AllowHosts("*").Operations(g.operations...)
	if g.kind == kmsg.ACLResourceTypeGroup {
		wanted.Groups(g.name)
	} else {
		wanted.Topics(g.name)
	}
	results, err := admin.CreateACLs(ctx, wanted)
	for _, result := range results {
		if result.Err != nil {
			return fmt.Errorf("%w %s", result.Err, result.ErrMessage)
		}
	}
	return err
}
