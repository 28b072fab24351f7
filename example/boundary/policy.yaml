# Nothing is allowed unless a rule allows it, and a deny outranks any allow.
# In a rule, `user` is the user of the participating server and `other` is the other party.
version: 1

rules:
  - name: metro-uses-mutual-aid
    effect: allow
    actions: [affiliate, group-call, receive-call, emergency, imminent-peril]
    user: 'sip:*@metro.example.org'
    group: sip:mutual-aid@county.example.org
    peer: county
