# kubectl apply -k deploy, once the Secret exists. See docs/reference/deploy.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - kubernetes/stateful-set.yaml
  - kubernetes/service.yaml
  - kubernetes/disruption-budget.yaml
  - kubernetes/network-policy.yaml
images:
  - name: mcptt-gateway
    newTag: 0.1.0
configMapGenerator:
  # Its name holds a hash, so a change replaces the pods one by one.
  - name: mcptt-gateway
    files: [gateway.yaml]
  # Its name stays the same, so a change reaches the running pods and no call is disturbed.
  - name: mcptt-gateway-policy
    files: [policy/policy.yaml]
    options: { disableNameSuffixHash: true }
# Where peers cannot reach pod addresses, use the machines' own:
# patches:
#   - path: kubernetes/host-network.yaml
