# yaml-language-server: $schema=../../schemas/policy-test.schema.json
version: 1
tests:
  - name: a driver takes a train
    user: sip:driver-204@rail.example.org
    action: activate-alias
    alias: sip:train-1a23@rail.example.org
    expect: allow

  - name: a relief driver takes it over
    user: sip:driver-311@rail.example.org
    action: take-over-alias
    alias: sip:train-1a23@rail.example.org
    expect: allow

  - name: a driver cannot pose as a signaller
    user: sip:driver-204@rail.example.org
    action: activate-alias
    alias: sip:panel-north@rail.example.org
    expect: deny

  - name: a panel is handed over, never taken
    user: sip:signaller-7@rail.example.org
    action: take-over-alias
    alias: sip:panel-north@rail.example.org
    expect: deny

  - name: the driver of a train calls its signaller
    user: sip:driver-204@rail.example.org
    action: call-alias
    alias: sip:panel-north@rail.example.org
    holds-alias: sip:train-1a23@rail.example.org
    expect: allow

  - name: a driver with no train does not
    user: sip:driver-204@rail.example.org
    action: call-alias
    alias: sip:panel-north@rail.example.org
    expect: deny

  - name: a signaller calls a train by its number
    user: sip:signaller-7@rail.example.org
    action: call-alias
    alias: sip:train-1a23@rail.example.org
    holds-alias: sip:panel-north@rail.example.org
    expect: allow

  - name: a trackside worker starts an ad hoc emergency call
    user: sip:trackside-52@rail.example.org
    action: adhoc-call
    call: { type: adhoc, urgency: emergency }
    expect: allow

  - name: and may mark it as an emergency
    user: sip:trackside-52@rail.example.org
    action: emergency
    call: { type: adhoc, urgency: emergency }
    expect: allow

  - name: but starts no ordinary ad hoc call
    user: sip:trackside-52@rail.example.org
    action: adhoc-call
    expect: deny

  - name: a signaller at a panel does
    user: sip:signaller-7@rail.example.org
    action: adhoc-call
    holds-alias: sip:panel-north@rail.example.org
    expect: allow

  - name: a driver is called into a group that the server has just made
    user: sip:driver-311@rail.example.org
    action: adhoc-call
    direction: received
    group: sip:adhoc-8841@rail.example.org
    call: { type: adhoc, urgency: emergency }
    expect: allow

  - name: criteria cannot open a closed group
    user: sip:trackside-52@rail.example.org
    action: adhoc-call
    group: sip:security@rail.example.org
    call: { type: adhoc, urgency: emergency }
    expect: deny

  - name: a stranger raises no alert
    user: sip:visitor@rail.example.org
    unlisted: true
    action: adhoc-alert
    expect: deny

  - name: nobody listens in to a cab
    user: sip:signaller-7@rail.example.org
    action: ambient-listening
    other: sip:driver-204@rail.example.org
    holds-alias: sip:panel-north@rail.example.org
    expect: deny
