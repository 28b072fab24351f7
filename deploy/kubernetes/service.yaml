# Headless: it gives each pod a name and balances nothing, since a dialog and its media must stay with one pod.
apiVersion: v1
kind: Service
metadata:
  name: mcptt-gateway
spec:
  clusterIP: None
  # A draining pod is not ready, but its calls still need it.
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: mcptt-gateway }
  ports:
    - { name: access, port: 5060, protocol: UDP }
    - { name: boundary, port: 5070, protocol: UDP }
    - { name: http, port: 8080, protocol: TCP }
