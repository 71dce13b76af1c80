import { PromiseClient } from "weft/client"
import { Auction, Lot, Sold, TooLow } from "../src/contract.ts"

const element = (id: string) => document.getElementById(id)!
const input = (id: string) => element(id) as HTMLInputElement

const number = Number(new URLSearchParams(location.search).get("lot")) || 1
element("lot").textContent = `Lot ${number}`
element("next").setAttribute("href", `?lot=${number + 1}`)

const client = PromiseClient.make(Auction, { url: "/auction" })
const lot = client.actor(Lot, String(number))
const standing = client.watch(Lot, String(number), "standing", {
  // A bid that beats the best one shows at once. If another got there first, it is taken back.
  predict: { Bid: (now, bid) => (now.sold || bid.amount <= (now.best?.amount ?? 0) ? now : { ...now, best: bid }) }
})

const drawClock = (): void => {
  const { value } = standing.get()
  if (value === undefined) return
  const { endsAt, sold } = value
  const seconds = endsAt && Math.max(0, Math.ceil((endsAt.getTime() - Date.now()) / 1000))
  element("clock").textContent = sold ? "Sold." : endsAt ? `${seconds} s left.` : "The first bid starts the clock."
}

const complain = (error: Error): void => {
  element("problem").textContent =
    error instanceof TooLow ? `Bid at least ${error.minimum}.` : error instanceof Sold ? "Too late." : error.message
}

standing.subscribe((state) => {
  const best = state.value?.best
  element("best").textContent = best ? `${best.amount} from ${best.bidder}` : best === null ? "No bids yet" : ""
  element("status").textContent =
    state._tag === "Live" ? "" : state._tag === "Failed" ? state.error.message : "Connecting…"
  drawClock()
})
element("bid").addEventListener("submit", (event) => {
  event.preventDefault()
  element("problem").textContent = ""
  lot.Bid({ bidder: input("bidder").value, amount: input("amount").valueAsNumber }).catch(complain)
})
setInterval(drawClock, 250)
