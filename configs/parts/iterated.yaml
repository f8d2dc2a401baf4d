# An iterated update, for measurements that are much sharper than the prediction.
iterations: 3
