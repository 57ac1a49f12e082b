from ampel.t3.T3Processor import T3Processor


class BlazarT3Processor(T3Processor):
    """AMPEL's T3 processor, unchanged but for one key.

    `ampel config build` demands `execute` of a channel's T3 process, and `T3Processor` refuses it.
    """

    execute: tuple[()] = ()
