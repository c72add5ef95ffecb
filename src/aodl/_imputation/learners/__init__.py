"""Stage 2: the base learners. Each predicts a mean and a standard deviation for every gap.

Saved imputers and ``options_`` know them by these keys.

line        linear interpolation along time                          ``interpolation``
seasonal    seasonal means, plus kriged residuals                    ``seasonal``
own         a univariate autoregression                              ``autoregression``
linear      a sparse vector autoregression, by least squares         ``autoregression``
neighbours  the same, with a local noise variance                    ``autoregression``
field       one autoregression for all rows of an image              ``autoregression``
boosting    gradient-boosted trees, plus kriged residuals            ``boosting``
nearby      inverse-distance weighting within an image               ``smoothing``
samples     ridge regression of each sample on the others            ``sample_regression``
separate    a Gaussian prior on the coefficients in two bases        ``two_way``
ordered     the same, with cosines across samples as a third basis   ``two_way``
similar     the same, with a learned third basis                     ``two_way``
"""
