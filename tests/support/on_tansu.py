"""heatwatch with one of Tansu's answers corrected.

Asked for a partition's end, Tansu names the start of its last batch plus one. Quix Streams takes that for a changelog
that has lost records. The true end is found by reading on from there.
"""

import sys


def correct_the_ends():
    from confluent_kafka import Consumer, TopicPartition
    from quixstreams.kafka.consumer import BaseConsumer

    ask, readers = BaseConsumer.get_watermark_offsets, []

    def get_watermark_offsets(self, partition, timeout=None, cached=False):
        low, high = ask(self, partition, timeout, cached)
        if high > low and partition.topic.startswith("changelog"):
            if not readers:
                servers = self._consumer_config["bootstrap.servers"]
                quick = {"enable.partition.eof": True, "fetch.wait.max.ms": 1, "enable.auto.commit": False}
                quick["enable.metrics.push"] = False
                readers.append(Consumer({"bootstrap.servers": servers, "group.id": "ends", "log_level": 0} | quick))
            readers[0].assign([TopicPartition(partition.topic, partition.partition, high - 1)])
            while (message := readers[0].poll(30)) is not None and not message.error():
                high = message.offset() + 1
            readers[0].unassign()
        return low, high

    BaseConsumer.get_watermark_offsets = get_watermark_offsets


if __name__ == "__main__":
    from heatwatch.monitor import cli

    if sys.argv[1] == "worker":
        correct_the_ends()
    cli.main()
