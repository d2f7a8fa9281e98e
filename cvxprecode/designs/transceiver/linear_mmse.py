"""The strictly linear MMSE precoder and receiver."""

from functools import cached_property

from .mmse_design import MMSEDesign


class LinearMMSE(MMSEDesign):
    r"""The linear precoder and receiver of least mean squared error, on a flat channel.

    The link is $z = G(HFs + n)$. Let $U \Delta U^H$ be the symbols' covariance and
    $V \Lambda V^H = H^H N^{-1} H$, with $N$ the noise covariance and both spectra falling. Then

    $$\min_{F, G} E\|z - s\|^2 \quad \text{subject to} \quad E\|Fs\|^2 \le P$$

    is solved by $F = V \operatorname{diag}(p_i / \delta_i)^{1/2} U^H$ and its Wiener filter, with
    $p_i = (\sqrt{\delta_i / (\mu \lambda_i)} - 1 / \lambda_i)_+$ and $\mu$ the price of power.

    Args:
        channel: A flat channel, ``(rx, tx)`` or ``(..., 1, rx, tx)``.
        streams: The number of symbols sent at once.
        power: The budget $P$.
        noise: The covariance of noise and interference: a number (times the identity) or
            ``(..., rx, rx)``. It may be singular.
        symbols: The covariance of the symbols: a number or ``(..., streams, streams)``.

    The precoder has shape ``(tx, streams)`` and the receiver ``(streams, rx)``.
    """

    @cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        rx, tx = self.channel.shape[-2:]
        return {"precoder": (tx, self.streams), "receiver": (self.streams, rx)}
