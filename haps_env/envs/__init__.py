"""The one batched environment, which every form, learner and score plays."""
