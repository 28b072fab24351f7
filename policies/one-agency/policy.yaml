# yaml-language-server: $schema=../../schemas/policy.schema.json
# One fire service, whose groups live on its own controlling server.
version: 1

settings:
  emergency-override: true # a member in danger is heard, even in a group that no rule gives them

users:
  sip:dispatch-1@fire.example.org:
    sip: sip:+15550110@ims.fire.example.org
    agency: city-fire
    roles: [dispatcher]
    answer-mode: automatic
    max-affiliations: 20
  sip:battalion-1@fire.example.org:
    sip: sip:+15550111@ims.fire.example.org
    agency: city-fire
    roles: [officer]
    implicit-affiliations: [sip:dispatch@fire.example.org]
  sip:engine-7@fire.example.org:
    sip: sip:+15550112@ims.fire.example.org
    agency: city-fire
    roles: [crew]
    answer-mode: automatic
    implicit-affiliations: [sip:dispatch@fire.example.org]
  sip:cadet-3@fire.example.org:
    sip: sip:+15550113@ims.fire.example.org
    agency: city-fire
    roles: [cadet]

groups:
  sip:dispatch@fire.example.org: { tags: [operations] }
  sip:fireground-1@fire.example.org: { tags: [operations] }
  sip:command@fire.example.org: { tags: [command] }

rules:
  - name: crews-work-operations
    effect: allow
    actions: [affiliate, group-call, receive-call, receive-remote-call, emergency, imminent-peril]
    user: { roles: crew }
    group: { tags: operations }
    limits: { max-floor-priority: 5 }

  - name: officers-and-dispatch-work-everywhere
    effect: allow
    actions: [affiliate, group-call, receive-call, emergency, imminent-peril]
    user: { roles: [officer, dispatcher] }
    group: { tags: [operations, command] }

  - name: cadets-listen
    effect: allow
    actions: [affiliate, group-call, receive-call]
    user: { roles: cadet }
    group: { tags: operations }
    limits: { listen-only: true }

  - name: members-call-each-other
    effect: allow
    actions: [private-call, receive-call]
    user: { agency: city-fire }
    other: { agency: city-fire }
    call: { type: private }

  - name: dispatch-directs-members
    effect: allow
    actions: [query-affiliation, affiliate-other, remote-group-call, force-auto-answer]
    user: { roles: dispatcher }
    other: { agency: city-fire }
    limits: { no-silent-initiation: true }

  - name: only-dispatch-broadcasts
    effect: deny
    shadow: true # on trial: the audit log shows whom it would stop
    actions: [group-call]
    user: { not: { roles: dispatcher } }
    call: { broadcast: true }
