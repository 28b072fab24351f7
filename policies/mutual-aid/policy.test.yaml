# yaml-language-server: $schema=../../schemas/policy-test.schema.json
version: 1
policy: .
tests:
  - name: a medic joins mutual aid
    user: sip:medic-4@metro.example.org
    action: affiliate
    group: sip:mutual-aid@county.example.org
    peer: county
    expect: allow
    rules: standing-agreement

  - name: patrol stays out of tactical, even in an emergency
    user: sip:patrol-12@metro.example.org
    action: emergency
    group: sip:tactical@county.example.org
    peer: county
    expect: deny
    rules: tactical-is-for-commanders

  - name: a commander uses tactical
    user: sip:watch-commander@metro.example.org
    action: group-call
    group: sip:tactical@county.example.org
    peer: county
    expect: allow
    limits: { max-floor-priority: 7 }

  - &plough
    name: the storm agreement holds through its last day
    user: sip:plough-2@metro.example.org
    action: group-call
    group: sip:storm@county.example.org
    peer: county
    at: 2027-03-31T23:59-05:00
    expect: allow

  - <<: *plough
    name: and lapses at midnight
    at: 2027-04-01T00:00-05:00
    expect: deny

  - &drill
    name: the drill is at ten in winter
    user: sip:plough-2@metro.example.org
    action: group-call
    group: sip:drill@county.example.org
    at: 2027-01-13T16:30Z
    expect: allow

  - <<: *drill
    name: and follows the clocks in summer
    at: 2027-07-14T16:30Z
    expect: deny
