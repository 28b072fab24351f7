# yaml-language-server: $schema=../../schemas/policy-test.schema.json
version: 1
tests:
  - name: a crew talks on the fireground, below its officers
    user: sip:engine-7@fire.example.org
    action: group-call
    group: sip:fireground-1@fire.example.org
    expect: allow
    limits: { max-floor-priority: 5 }

  - name: a crew stays out of command
    user: sip:engine-7@fire.example.org
    action: group-call
    group: sip:command@fire.example.org
    expect: deny
    basis: no-rule

  - name: but its emergency gets through
    user: sip:engine-7@fire.example.org
    action: group-call
    group: sip:command@fire.example.org
    call: { urgency: emergency }
    expect: allow
    basis: emergency-override

  - name: a cadet only listens
    user: sip:cadet-3@fire.example.org
    action: receive-call
    group: sip:dispatch@fire.example.org
    expect: allow
    limits: { listen-only: true }

  - name: members call each other
    user: sip:cadet-3@fire.example.org
    action: private-call
    other: sip:battalion-1@fire.example.org
    expect: allow

  - name: nobody calls an outsider
    user: sip:battalion-1@fire.example.org
    action: private-call
    other: sip:someone@elsewhere.example.net
    expect: deny

  - name: dispatch cannot open a microphone unannounced
    user: sip:dispatch-1@fire.example.org
    action: remote-group-call
    other: sip:engine-7@fire.example.org
    group: sip:dispatch@fire.example.org
    expect: allow
    limits: { no-silent-initiation: true }

  - name: an officer's broadcast works, and is noted by the rule on trial
    user: sip:battalion-1@fire.example.org
    action: group-call
    group: sip:dispatch@fire.example.org
    call: { broadcast: true }
    expect: allow
    shadow: deny
