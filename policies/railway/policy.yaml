# yaml-language-server: $schema=../../schemas/policy.schema.json
# A railway. People are called by the role that they hold, and an emergency reaches whoever is near.
version: 1

users:
  sip:driver-204@rail.example.org: { agency: operator, roles: [driver] }
  sip:driver-311@rail.example.org: { agency: operator, roles: [driver] }
  sip:signaller-7@rail.example.org: { agency: infrastructure, roles: [signaller] }
  sip:trackside-52@rail.example.org: { agency: infrastructure, roles: [trackside] }

groups:
  sip:shunting-north@rail.example.org: { tags: [shunting] }
  sip:security@rail.example.org: { tags: [closed] }

rules:
  - name: drivers-take-a-train
    description: A relief driver takes the train over from the last one.
    effect: allow
    actions: [activate-alias, take-over-alias]
    user: { roles: driver }
    alias: sip:train-*@rail.example.org

  - name: signallers-take-a-panel
    effect: allow
    actions: [activate-alias]
    user: { roles: signaller }
    alias: sip:panel-*@rail.example.org

  - name: a-train-calls-its-signaller
    effect: allow
    actions: [call-alias]
    holds-alias: sip:train-*@rail.example.org
    alias: sip:panel-*@rail.example.org

  - name: a-panel-calls-any-train
    effect: allow
    actions: [call-alias, query-alias]
    holds-alias: sip:panel-*@rail.example.org
    alias: sip:train-*@rail.example.org

  - name: a-role-calls-staff
    description: The server answers a call to an alias with its holder, who is then called.
    effect: allow
    actions: [private-call]
    holds-alias: [sip:train-*@rail.example.org, sip:panel-*@rail.example.org]
    other: { listed: true }

  - name: staff-take-calls
    effect: allow
    actions: [receive-call]
    user: { listed: true }

  - name: anyone-raises-a-railway-emergency
    description: It needs no alias, since whoever sees the danger must be able to stop the trains.
    effect: allow
    actions: [adhoc-call, emergency]
    user: { listed: true }
    call: { type: adhoc, urgency: emergency }

  - name: everyone-sends-and-hears-alerts
    effect: allow
    actions: [adhoc-alert, report-location]
    user: { listed: true }

  - name: a-panel-gathers-its-trains
    effect: allow
    actions: [adhoc-call]
    direction: sent
    holds-alias: sip:panel-*@rail.example.org

  - name: staff-are-gathered
    effect: allow
    actions: [adhoc-call]
    direction: received
    user: { listed: true }

  - name: shunters-work-together
    effect: allow
    actions: [affiliate, group-call]
    user: { roles: [driver, trackside] }
    group: { tags: shunting }

  - name: closed-groups-stay-closed
    effect: deny
    group: { tags: closed }
