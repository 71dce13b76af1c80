// Drives the inspector's page.
import type { Locator, Page } from "playwright-core"
import { TOKEN } from "./inspected.ts"

export const signIn = async (page: Page, token: string): Promise<void> => {
  await page.getByLabel("Token").fill(token)
  await page.keyboard.press("Enter")
}

/** Opens the page, and signs in. */
export const open = async (page: Page, url: string): Promise<Page> => {
  await page.goto(url)
  await signIn(page, TOKEN)
  await page.getByRole("banner").getByText("Node").waitFor()
  return page
}

export const row = (page: Page, text: string): Locator => page.getByRole("row").filter({ hasText: text })
