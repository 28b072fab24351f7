# As it stands, only pods of the same namespace get in. Add an ipBlock for Kamailio and for each source of media.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: mcptt-gateway
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: mcptt-gateway }
  policyTypes: [Ingress]
  ingress:
    - from: # the link between nodes
        - podSelector:
            matchLabels: { app.kubernetes.io/name: mcptt-gateway }
      ports:
        - { port: 5080, protocol: TCP }
    - from: # SIP
        - podSelector: {}
      ports:
        - { port: 5060, protocol: UDP }
        - { port: 5070, protocol: UDP }
        - { port: 5060, protocol: TCP }
        - { port: 5070, protocol: TCP }
    - from: # media
        - podSelector: {}
      ports:
        - { port: 20000, endPort: 29999, protocol: UDP }
    - from: # metrics and the console
        - podSelector: {}
      ports:
        - { port: 8080, protocol: TCP }
