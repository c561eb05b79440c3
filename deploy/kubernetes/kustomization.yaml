# kubectl apply -k deploy/kubernetes, after making the Secret "waybill" as in docs/deploying.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources: [topics.yaml, api.yaml, workers.yaml]

images:
  # The image that you built from deploy/Dockerfile.
  - {name: waybill, newName: registry.example/waybill, newTag: latest}

# Its name gets a hash of the content, so a changed setting rolls the pods.
configMapGenerator:
  - name: waybill
    envs: [settings.env]
