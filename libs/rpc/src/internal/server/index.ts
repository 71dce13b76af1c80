export { historyParams, type KeyParams, keyParams, subscribeParams, trackParams } from "./topicParams.ts"
