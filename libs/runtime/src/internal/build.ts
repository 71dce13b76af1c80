// Says which kind of build this is. The "imports" of package.json choose between this file and `build.page.ts`.

/** Whether this is a bundle for browsers in production. Code that it rules out is left out of that bundle. */
export const IS_PRODUCTION_PAGE = false as boolean
