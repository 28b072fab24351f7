apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: mcptt-gateway
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: mcptt-gateway }
