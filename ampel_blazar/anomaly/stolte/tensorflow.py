"""TensorFlow, Keras and TensorFlow Probability, imported without their start-up messages."""

import logging

from ampel_blazar.core import importing_tensorflow

__all__ = ["keras", "tf", "tfp"]

with importing_tensorflow():
    import keras
    import tensorflow as tf
    import tensorflow_probability as tfp

    tf.get_logger().setLevel(logging.ERROR)
    # The first compilation announces the devices and XLA.
    tf.function(tf.negative, jit_compile=True, autograph=False)(tf.constant(0.0))
