"""The engines: trainers and samplers for any network and any likelihood."""
