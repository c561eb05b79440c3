# Each replica keeps its own copy of the history. A volume saves it from reading all of Kafka again at each start.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: waybill-api
  labels: {app.kubernetes.io/name: waybill, app.kubernetes.io/component: api}
spec:
  replicas: 2
  serviceName: waybill-api-pods
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: waybill, app.kubernetes.io/component: api}
  template:
    metadata:
      labels: {app.kubernetes.io/name: waybill, app.kubernetes.io/component: api}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8080"}
    spec:
      terminationGracePeriodSeconds: 60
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
            matchLabels: {app.kubernetes.io/name: waybill, app.kubernetes.io/component: api}
      containers:
        - name: waybill
          image: waybill
          args: [serve, "--roles=api"]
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
          # Load balancers need a moment to stop sending requests here.
          lifecycle:
            preStop:
              sleep: {seconds: 5}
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
            - {name: history, mountPath: /var/lib/waybill}
      volumes:
        - name: secrets
          secret: {secretName: waybill, defaultMode: 0440}
  volumeClaimTemplates:
    - metadata: {name: history}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 20Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: waybill
  labels: {app.kubernetes.io/name: waybill, app.kubernetes.io/component: api}
spec:
  selector: {app.kubernetes.io/name: waybill, app.kubernetes.io/component: api}
  ports:
    - {name: http, port: 8080, targetPort: http}
---
apiVersion: v1
kind: Service
metadata:
  name: waybill-api-pods
  labels: {app.kubernetes.io/name: waybill, app.kubernetes.io/component: api}
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: waybill, app.kubernetes.io/component: api}
  ports:
    - {name: http, port: 8080, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: waybill-api
  labels: {app.kubernetes.io/name: waybill, app.kubernetes.io/component: api}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: waybill, app.kubernetes.io/component: api}
