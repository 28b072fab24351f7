# yaml-language-server: $schema=../../schemas/policy.schema.json
# A stadium's security firm gets one liaison group on the police server, and learns as little as it can.
version: 1

settings:
  emergency-override: false
  end-forbidden-calls: true

users:
  sip:control@stadium.example.com:
    sip: sip:+15550130@ims.stadium.example.com
    agency: stadium-security
    roles: [supervisor]
    max-affiliations: 1
  sip:gate-3@stadium.example.com:
    sip: sip:+15550131@ims.stadium.example.com
    agency: stadium-security
    max-affiliations: 1

groups:
  sip:stadium-liaison@police.example.org: { tags: [liaison] }

rules:
  - name: partner-joins-liaison
    effect: allow
    actions: [affiliate]
    user: { agency: stadium-security }
    group: { tags: liaison }
    limits: { requests-a-minute: 10 }

  - name: supervisors-talk
    effect: allow
    actions: [group-call, receive-call, emergency]
    user: { agency: stadium-security, roles: supervisor }
    group: { tags: liaison }
    limits:
      max-floor-priority: 1
      hide-talker: true
      strip-location: true
      calls-at-once: 1
      requests-a-minute: 20

  - name: stewards-listen-on-event-nights
    effect: allow
    actions: [receive-call]
    user: { agency: stadium-security, not: { roles: supervisor } }
    group: { tags: liaison }
    time: { zone: Europe/London, days: fri-sat, hours: 17:00-01:00 }
    limits: { listen-only: true, hide-talker: true, strip-location: true }

  # Nothing allows these today. The denies keep it so, whatever is added later.
  - name: partner-stays-in-liaison
    effect: deny
    user: sip:*@stadium.example.com
    group: { not: { tags: liaison } }

  - name: partner-neither-directs-nor-watches
    effect: deny
    user: sip:*@stadium.example.com
    actions:
      - private-call
      - force-auto-answer
      - see-participants
      - query-affiliation
      - affiliate-other
      - remote-group-call
      - remote-private-call
