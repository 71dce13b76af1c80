// Remembers which of a route's methods take far longer than the size of their requests suggests. A turn's lane is chosen
// by size, so without this a crowd that sends small requests for such a method would fill the lane of light clients.
import { member } from "#rpc"
import { MESSAGE_WEIGHT, MILLI_WEIGHT } from "#runtime"

export class MethodCosts {
  /** The weight of one request, by the method's name. It is empty while every method is quick. */
  private readonly weights = new Map<string, number>()

  /** The weight to expect of a parsed request beyond its size. A batch has none, since it is spread over turns anyway. */
  weightOf(request: unknown): number {
    return this.weights.size === 0 ? 0 : (this.weights.get(member(request, "method") as string) ?? 0)
  }

  /**
   * Records what a request weighed beyond its size, going by its time. The estimate at most doubles, because a request also
   * looks slow if the garbage collector or another process interrupts it. One quick request clears it.
   */
  record(method: string, weight: number): void {
    const { weights } = this
    if (weight >= MILLI_WEIGHT) weights.set(method, Math.min(weight, 2 * (weights.get(method) ?? MESSAGE_WEIGHT)))
    else if (weights.size > 0) weights.delete(method)
  }
}
