# yaml-language-server: $schema=../../schemas/policy.schema.json
# A city's agencies on the county's groups: one standing agreement, one for a season, and a weekly drill.
version: 1

settings:
  end-forbidden-calls: true # when an agreement lapses, its calls end

groups:
  sip:mutual-aid@county.example.org: { tags: [mutual-aid] }
  sip:storm@county.example.org: { tags: [storm] }
  sip:drill@county.example.org: { tags: [drill] }
  sip:tactical@county.example.org: { tags: [mutual-aid, restricted] }

rules:
  - name: standing-agreement
    effect: allow
    actions: [affiliate, group-call, receive-call, emergency, imminent-peril]
    user: { agency: [metro-police, metro-ems] }
    group: { tags: mutual-aid }
    peer: county
    limits: { max-floor-priority: 7 } # the county's own dispatch keeps the last word

  - name: winter-storm-agreement
    effect: allow
    actions: [affiliate, group-call, receive-call, emergency]
    user: { agency: metro-works }
    group: { tags: storm }
    peer: county
    time: { zone: America/Chicago, from: 2026-11-01, until: 2027-03-31 }

  - name: wednesday-drill
    effect: allow
    actions: [affiliate, group-call, receive-call]
    user: { listed: true }
    group: { tags: drill }
    time: { zone: America/Chicago, days: wed, hours: 10:00-11:00 }

  - name: tactical-is-for-commanders
    effect: deny
    user: { not: { roles: commander } }
    group: { tags: restricted }
