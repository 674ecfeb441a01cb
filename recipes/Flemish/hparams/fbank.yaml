# The baseline of Tables 2 and 3.
base: base_spectra.yaml
encoder: !name:speechbrain_ext.models.ssl.spectra.Spectra {bins: 80, deltas: 2}     # [paper]
