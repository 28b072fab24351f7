# A patch. Every port is then open on the machine's address, and network policies no longer apply: use a firewall.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: mcptt-gateway
spec:
  template:
    spec:
      hostNetwork: true
      dnsPolicy: ClusterFirstWithHostNet
