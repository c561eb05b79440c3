# The roles that keep nothing on disk. Their consumer groups spread the work over the replicas.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: waybill-workers
  labels: {app.kubernetes.io/name: waybill, app.kubernetes.io/component: workers}
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels: {app.kubernetes.io/name: waybill, app.kubernetes.io/component: workers}
  template:
    metadata:
      labels: {app.kubernetes.io/name: waybill, app.kubernetes.io/component: workers}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8080"}
    spec:
      # A stop finishes the requests in flight and hands the partitions over.
      terminationGracePeriodSeconds: 160
      automountServiceAccountToken: false
      # Service links would add variables such as WAYBILL_PORT.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: waybill, app.kubernetes.io/component: workers}
      containers:
        - name: waybill
          image: waybill
          args: [serve, "--roles=fanout,sender,relay,notifier"]
          envFrom:
            - configMapRef: {name: waybill}
          ports:
            - {name: http, containerPort: 8080}
          # An outage of Kafka or Redis makes a process unready, never dead: a restart would not help.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          env:
            - {name: GOMEMLIMIT, value: 850MiB}
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: secrets, mountPath: /run/secrets/waybill, readOnly: true}
      volumes:
        - name: secrets
          secret: {secretName: waybill, defaultMode: 0440}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: waybill-workers
  labels: {app.kubernetes.io/name: waybill, app.kubernetes.io/component: workers}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: waybill, app.kubernetes.io/component: workers}
