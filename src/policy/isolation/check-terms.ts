/** How long a job waits for its plugin's options to be checked, and the descriptor on which the answer comes. */
export const CHECK = { seconds: 3, answer: 3 };
