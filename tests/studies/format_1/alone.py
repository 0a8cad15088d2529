import hetsync


class Alone(hetsync.HuLiang):
    def pull(self, own, heard):
        return 0.9 * super().pull(own, heard)
