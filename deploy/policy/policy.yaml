# A policy to start from. Every node needs the same one, and reads it again when it changes.
version: 1

users:
  sip:alice@metro.example.org:
    sip: sip:+15550101@ims.metro.example.org
    agency: metro-police
    answer-mode: automatic
  sip:bob@metro.example.org:
    sip: sip:+15550102@ims.metro.example.org
    agency: metro-police
    answer-mode: automatic

groups:
  sip:mutual-aid@county.example.org: { tags: [mutual-aid] }

rules:
  - name: police-use-mutual-aid
    effect: allow
    actions: [affiliate, group-call, receive-call, emergency, imminent-peril]
    user: { agency: metro-police }
    group: { tags: mutual-aid }
