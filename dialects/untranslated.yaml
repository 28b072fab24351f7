version: 1
description: Floor packets reach the peer as they were sent. Use it to see how two vendors fail together.

floor:
  translate: false
