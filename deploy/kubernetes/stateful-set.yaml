apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: mcptt-gateway
spec:
  serviceName: mcptt-gateway
  replicas: 2
  # A pod's number is its part of the SRTCP index space, which counts from 1. Needs Kubernetes 1.28.
  ordinals: { start: 1 }
  podManagementPolicy: Parallel
  # Time for the load balancer to take a new pod in before the next one drains.
  minReadySeconds: 10
  selector:
    matchLabels: { app.kubernetes.io/name: mcptt-gateway }
  template:
    metadata:
      labels: { app.kubernetes.io/name: mcptt-gateway }
    spec:
      # SIGTERM drains. This is the longest that an emergency call may hold it up.
      terminationGracePeriodSeconds: 3600
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: mcptt-gateway }
      containers:
        - name: gateway
          image: mcptt-gateway
          envFrom:
            # BALANCER_ADDRESS, REDIS_URL and HTTP_TOKEN
            - secretRef: { name: mcptt-gateway }
          env:
            - name: NODE_ADDRESS
              valueFrom:
                fieldRef: { fieldPath: status.podIP }
            - name: NODE_NUMBER
              valueFrom:
                fieldRef: { fieldPath: "metadata.labels['apps.kubernetes.io/pod-index']" }
            - name: POLICY
              value: /etc/mcptt-policy
            # A container cannot declare a range of ports. network-policy.yaml opens this one.
            - name: MEDIA_PORTS
              value: 20000-29999
          ports:
            - { name: access, containerPort: 5060, protocol: UDP }
            - { name: boundary, containerPort: 5070, protocol: UDP }
            - { name: cluster, containerPort: 5080, protocol: TCP }
            - { name: http, containerPort: 8080, protocol: TCP }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 60
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 2
            timeoutSeconds: 2
          # A restart ends every call on the node, so this one is slow to give up.
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          # No CPU limit: throttling would be heard as gaps in speech.
          resources:
            requests: { cpu: '1', memory: 512Mi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/mcptt-gateway, readOnly: true }
            - { name: policy, mountPath: /etc/mcptt-policy, readOnly: true }
            - { name: state, mountPath: /var/lib/mcptt-gateway }
      volumes:
        - name: config
          configMap: { name: mcptt-gateway }
        - name: policy
          configMap: { name: mcptt-gateway-policy }
  # The audit log, and the SRTCP indices that must not be used twice.
  volumeClaimTemplates:
    - metadata: { name: state }
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 2Gi }
