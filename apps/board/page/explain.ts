// A sentence for each way in which a request can fail. An error's own message is for developers, and is never shown.
import type { ClientError } from "weft/client"
import { type ColumnFull, type Gone, MAX_BOARDS, MAX_CARDS, type TooManyBoards } from "../src/contract.ts"

export const explain = (error: ColumnFull | Gone | TooManyBoards | ClientError): string => {
  switch (error._tag) {
    case "ColumnFull":
      return `${error.column} can hold only ${MAX_CARDS[error.column]} cards. Move one out first.`
    case "Gone":
      return `Somebody has deleted that ${error.what}.`
    case "TooManyBoards":
      return `There can be only ${MAX_BOARDS} boards. Delete one first.`
    case "NotStarted":
      return "The server could not be reached, so that was not saved."
    case "OutcomeUnknown":
      return "The server did not answer, so check whether that was saved."
    case "ClientStopped":
      return "That was not saved. Reload the page, and try again."
    default:
      return "That did not work. Please try again."
  }
}
