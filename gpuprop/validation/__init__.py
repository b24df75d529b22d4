"""The paper's validation, and the samples that it and `gpuprop generate` draw."""
