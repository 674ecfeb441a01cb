# Table 5: Whisper medium with language labels.
base: whisper_small_language.yaml
encoder_source: openai/whisper-medium
tiny:
    encoder_source: null
