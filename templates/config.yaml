# Settings for the jobs that start in this directory or below it. Flags and DINO_* variables win over them.
# "dino config" shows what is in effect, and "dino run --help" lists every key.

# policy: dino
# interval: 1
# pin: domain
# leave-alone: [gzip, 'python*']

# Choose one with --profile NAME or DINO_PROFILE.
profiles:
  # Ranks stay near the devices that the launcher bound them to.
  gpu:
    respect-bindings: true
  # See what the job does, and change nothing.
  observe:
    policy: none
