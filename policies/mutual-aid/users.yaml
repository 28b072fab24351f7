# yaml-language-server: $schema=../../schemas/policy.schema.json
# The files of a folder are one policy, so the roster can be kept apart from the rules.
version: 1

users:
  sip:watch-commander@metro.example.org:
    sip: sip:+15550120@ims.metro.example.org
    agency: metro-police
    roles: [commander]
  sip:patrol-12@metro.example.org:
    sip: sip:+15550121@ims.metro.example.org
    agency: metro-police
  sip:medic-4@metro.example.org:
    sip: sip:+15550122@ims.metro.example.org
    agency: metro-ems
  sip:plough-2@metro.example.org:
    sip: sip:+15550123@ims.metro.example.org
    agency: metro-works
