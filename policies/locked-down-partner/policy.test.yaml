# yaml-language-server: $schema=../../schemas/policy-test.schema.json
version: 1
tests:
  - name: the supervisor talks, within tight limits
    user: sip:control@stadium.example.com
    action: group-call
    group: sip:stadium-liaison@police.example.org
    expect: allow
    limits:
      {
        max-floor-priority: 1,
        hide-talker: true,
        strip-location: true,
        calls-at-once: 1,
        requests-a-minute: 20,
      }

  - name: the supervisor does not see who else is there
    user: sip:control@stadium.example.com
    action: see-participants
    group: sip:stadium-liaison@police.example.org
    expect: deny
    rules: partner-neither-directs-nor-watches

  - name: no other group opens, even in an emergency
    user: sip:control@stadium.example.com
    action: emergency
    group: sip:firearms@police.example.org
    expect: deny
    rules: partner-stays-in-liaison

  - name: a steward still listens after midnight on Saturday night
    user: sip:gate-3@stadium.example.com
    action: receive-call
    group: sip:stadium-liaison@police.example.org
    at: 2027-01-17T00:30Z
    expect: allow
    limits: { listen-only: true, hide-talker: true, strip-location: true }

  - name: but not on Sunday evening
    user: sip:gate-3@stadium.example.com
    action: receive-call
    group: sip:stadium-liaison@police.example.org
    at: 2027-01-17T19:00Z
    expect: deny

  - name: a radio that is not on the list gets nothing
    user: sip:spare@stadium.example.com
    unlisted: true
    action: affiliate
    group: sip:stadium-liaison@police.example.org
    expect: deny
    basis: no-rule
