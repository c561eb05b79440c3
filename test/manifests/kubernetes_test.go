//go:build full

package manifests

import (
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	apps "k8s.io/api/apps/v1"
	batch "k8s.io/api/batch/v1"
	core "k8s.io/api/core/v1"
	policy "k8s.io/api/policy/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"sigs.k8s.io/kustomize/api/krusty"
	"sigs.k8s.io/kustomize/kyaml/filesys"

	"github.com/waybill-hq/waybill/test/expect"
	"github.com/waybill-hq/waybill/test/harness"
	"github.com/waybill-hq/waybill/test/stack"
)

// buildObjects refuses unknown fields, as the API server does.
func buildObjects(t *testing.T) (objects []runtime.Object) {
	built, err := krusty.MakeKustomizer(krusty.MakeDefaultOptions()).Run(filesys.MakeFsOnDisk(), filepath.Join(harness.Root(), "deploy/kubernetes"))
	expect.NoError(t, err)
	scheme, groups := runtime.NewScheme(), runtime.NewSchemeBuilder(apps.AddToScheme, batch.AddToScheme, core.AddToScheme, policy.AddToScheme)
	expect.NoError(t, groups.AddToScheme(scheme))
	decoder := serializer.NewCodecFactory(scheme, serializer.EnableStrict).UniversalDeserializer()
	for _, resource := range built.Resources() {
		object, _, err := decoder.Decode([]byte(resource.MustYaml()), nil, nil)
		expect.NoError(t, err)
		objects = append(objects, object)
	}
	return objects
}

func TestTheSettingsOfKubernetesDeliverAndTheProbesPass(t *testing.T) {
	t.Parallel()
	var topics, api, workers core.PodTemplateSpec
	var selectors []map[string]string
	settings := map[string]map[string]string{}
	for _, object := range buildObjects(t) {
		switch object := object.(type) {
		case *batch.Job:
			topics = object.Spec.Template
		case *apps.StatefulSet:
			api, selectors = object.Spec.Template, append(selectors, object.Spec.Selector.MatchLabels)
		case *apps.Deployment:
			workers, selectors = object.Spec.Template, append(selectors, object.Spec.Selector.MatchLabels)
		case *core.Service:
			selectors = append(selectors, object.Spec.Selector)
		case *policy.PodDisruptionBudget:
			selectors = append(selectors, object.Spec.Selector.MatchLabels)
		case *core.ConfigMap:
			settings[object.Name] = object.Data
		}
	}
	for _, selector := range selectors {
		selects := func(pod core.PodTemplateSpec) bool {
			return labels.SelectorFromSet(selector).Matches(labels.Set(pod.Labels))
		}
		if selects(api) == selects(workers) || selects(topics) {
			t.Errorf("%v must select one kind of pod", selector)
		}
	}

	secrets := t.TempDir()
	for name, content := range map[string]string{
		"operator-key": harness.OperatorKey, "encryption-key": "MDEyMzQ1Njc4OWFiY2RlZjAxMjM0NTY3ODlhYmNkZWY=", "redis-url": "redis://" + stack.RedisAddress(t),
	} {
		expect.NoError(t, os.WriteFile(filepath.Join(secrets, name), []byte(content+"\n"), 0o600))
	}
	of := func(pod core.PodTemplateSpec) container {
		described := pod.Spec.Containers[0]
		local := container{arguments: described.Args}
		for name, value := range settings[described.EnvFrom[0].ConfigMapRef.Name] {
			local.environment = append(local.environment, name+"="+value)
		}
		for _, variable := range described.Env {
			local.environment = append(local.environment, variable.Name+"="+variable.Value)
		}
		if len(local.environment) <= len(described.Env) {
			t.Fatal("the pod's ConfigMap is missing")
		}
		places := []string{"kafka:9092", stack.KafkaAddress(t)}
		for _, mount := range described.VolumeMounts {
			places = append(places, mount.MountPath, map[string]string{"secrets": secrets, "history": t.TempDir()}[mount.Name])
		}
		// The root is read-only, so a pod without the history's volume gets a place where nothing can be written.
		local.places = strings.NewReplacer(append(places, "/var/lib/waybill", os.DevNull+"/waybill")...)
		return local
	}
	serve := func(pod core.PodTemplateSpec) harness.API {
		described, client := pod.Spec.Containers[0], harness.NewAPI(t, of(pod).serve(t), harness.OperatorKey)
		if port := described.Ports[0]; port.ContainerPort != 8080 || !slices.Contains(readImage(t).environment, "WAYBILL_LISTEN=:8080") {
			t.Errorf("the image does not listen on %d", port.ContainerPort)
		}
		for _, probe := range []*core.Probe{described.LivenessProbe, described.ReadinessProbe} {
			if probe.HTTPGet.Port.StrVal != described.Ports[0].Name {
				t.Errorf("%s is probed on the port %v", probe.HTTPGet.Path, probe.HTTPGet.Port)
			}
			client.Must(http.StatusOK, "GET "+probe.HTTPGet.Path, "")
		}
		return client
	}
	of(topics).complete(t)
	serve(workers)
	client := serve(api)
	deliver(t, client)
	client.AwaitOK("GET /v1/dead_letters")
}
