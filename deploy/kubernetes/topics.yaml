# The other pods exit and start again until this has made the topics. Leave it out if
# the service's Kafka user may not create topics, and run `waybill topics apply` as one who may.
apiVersion: batch/v1
kind: Job
metadata:
  name: waybill-topics
  labels: {app.kubernetes.io/name: waybill, app.kubernetes.io/component: topics}
spec:
  # A Job cannot be changed, so it must be gone before the next apply.
  ttlSecondsAfterFinished: 60
  template:
    metadata:
      labels: {app.kubernetes.io/name: waybill, app.kubernetes.io/component: topics}
    spec:
      restartPolicy: OnFailure
      automountServiceAccountToken: false
      # Service links would add variables such as WAYBILL_PORT.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: waybill
          image: waybill
          args: [topics, apply]
          envFrom:
            - configMapRef: {name: waybill}
          resources:
            requests: {cpu: 50m, memory: 128Mi}
            limits: {memory: 128Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: secrets, mountPath: /run/secrets/waybill, readOnly: true}
      volumes:
        - name: secrets
          secret: {secretName: waybill, defaultMode: 0440}
