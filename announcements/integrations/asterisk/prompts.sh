cd "$(asterisk -rx 'core show settings' | sed -n 's/^ *Data directory: *//p')/sounds/en" &&
mkdir -p holdcast && while read -r name words; do
    espeak-ng --stdout "$words" | sox - -r 8000 -c 1 "holdcast/$name.wav"
done <<'PROMPTS'
can-call-back         We can call you back, and you keep your place in line.
expect-call-in        Expect our call in
to                    to
press-1-for-callback  To be called back, press 1.
will-call-back        Thank you. We will call you back.
press-1-to-connect    This is the call back that you asked for. To speak to us, press 1.
notice                We are sorry. Waits may be longer than usual at the moment.
PROMPTS
